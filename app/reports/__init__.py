"""What a trial gives out: exports, reports and the release."""
