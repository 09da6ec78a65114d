# Calibrates on the running robot. Start its driver, launch with config:=auto, and move the arm for
# half a minute. The result is saved under the ROS home folder, and used at the next start.
/**:
  ros__parameters:
    self_calibrate: true
    dt: 0.02
    horizon: 5

    # Until then, the regions learn their size from the errors of the URDF's model.
    region: adaptive
    adaptation_time: 5.0
    marker_magnification: 0.0
