"""Gaps as evidence: `--gaps model`. docs/gaps.md has the definition."""
