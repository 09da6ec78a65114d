"""Nodes, parameters, message codecs and markers. No other part of the package imports ROS."""
