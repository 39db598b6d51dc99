"""From a worker's connection to streams of packets, to which the other parts subscribe."""
