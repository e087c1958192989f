"""Drive the daemon's own scheduler in virtual time, from steady rates or a trace."""
