"""From pools and their results to each sample's chance of being infected."""
