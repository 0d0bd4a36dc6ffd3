"""memory=sensors: both ends keep each sensor's level, and sensors send differences from it."""
