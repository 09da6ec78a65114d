"""Every setting, declared once. ROS parameters, the file reader and the manual follow from it."""
