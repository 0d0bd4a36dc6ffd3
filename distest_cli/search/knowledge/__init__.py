"""What training knows of a simulated world, applied to finished quantizers."""
