"""The daemon: the only place that joins the other parts."""
