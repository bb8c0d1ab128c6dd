"""Accelerators for problems whose dual set is a box: `l1` penalties and known zeros."""
