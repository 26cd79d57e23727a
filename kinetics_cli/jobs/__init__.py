"""Stream runs, batch like ones, spread them over workers and keep their order."""
