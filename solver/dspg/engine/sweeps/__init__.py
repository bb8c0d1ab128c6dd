"""Accelerators for penalties that act edge by edge: `l1`, `ridge`, `multitask`, `fused` and known zeros."""
