"""The three-round fit of any parametric smile (Fomytskyi 2007, section 7)."""
