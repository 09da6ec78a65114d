"""Every setting, declared once. ROS parameters, the file reader and the manual's table follow from it."""
