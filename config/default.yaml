# The six-link arm follows a smooth motion, while a new random system disturbs each step.
/**:
  ros__parameters:
    urdf: package://drpp_ros/config/arm.urdf
    dt: 0.02

    # Noise of 0.3 mrad and 10 mrad/s in each step, and a drift of up to three times that.
    joint_covariance: [9.0e-8, 1.5e-6, 1.5e-6, 1.0e-4]
    drift_metric: [3333.0, 100.0]
    gamma0: 9.0
    gamma1: 0.5
    gamma2: 3.0

    mode: random_varying
    control: tracking

    # One step's ellipsoid is a few millimetres wide, on an arm of three metres, so enlarge it to fit.
    marker_magnification: 0.0
