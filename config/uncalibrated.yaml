# A first look at a real arm: its URDF comes from `urdf` or from the robot_description topic, and every
# other parameter has its default. Predictions are poor until `drpp calibrate` replaces this file.
/**:
  ros__parameters:
    dt: 0.02
