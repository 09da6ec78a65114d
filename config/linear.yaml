# The linear experiment of Xu and He. Its two states appear as the position and velocity of one joint.
/**:
  ros__parameters:
    model: linear
    linear_a: [1.0, 0.1, 0.0, 1.0]
    linear_b: [1.0, 0.0, 0.0, 1.0]
    dt: 0.1

    covariance: [1.0, 0.5, 0.5, 1.5]
    gamma0_form: paper_linear  # min(0.3 |z|, 5)^2
    gamma0_gain: 0.3
    gamma0: 25.0
    gamma1: 0.5
    gamma2: 3.0
    method: eig

    mode: adversarial
    control: lqr
    initial_state: [2.0, 1.0]
    divergence_limit: 1.0e+6
