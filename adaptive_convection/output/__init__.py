"""What a run writes: statistics, ParaView files, plots, checkpoints and reports."""
