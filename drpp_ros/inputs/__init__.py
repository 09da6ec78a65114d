"""What has the robot told us? Names, checks and history.

Stamps are integer nanoseconds, because a float cannot hold the date to the nanosecond.
"""
