"""Questions that paired sweeps answer: which policy does better, and which assumption matters."""
