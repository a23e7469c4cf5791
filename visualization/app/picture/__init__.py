"""What the stage shows of a cascade: the network, its charts, and single banks."""
