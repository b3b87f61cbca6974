"""What the HMI keeps on disk."""
