"""Models that are linear in a few orthogonal components: PLS, PCR, MLR and PLS-DA."""
