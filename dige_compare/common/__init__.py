"""What every layer uses: errors and notices, progress, and helpers on arrays."""
