"""An accelerator for `block` with p = 2, which does not change when the variables of a group are rotated."""
