"""One probe, from the request to the commit. Start reading at `prober.Prober.probe`."""
