"""What a fit hands back: tables, curves and replicates."""
