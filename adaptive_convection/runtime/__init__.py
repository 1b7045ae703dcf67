"""What every layer needs: errors, ranks, timing, caches, settings and registries."""
