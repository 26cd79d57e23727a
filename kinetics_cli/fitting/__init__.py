"""Search, polish and judge: from a Problem to estimates that can be trusted."""
