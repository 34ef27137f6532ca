"""Estimators that draw every rung afresh from a mixture of proposals."""
