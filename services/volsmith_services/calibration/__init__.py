"""CalibrationService: asks for forwards, fits, and hands the surface on."""
