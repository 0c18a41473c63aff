"""Whether a firm gains by deviating from the platform, and what penalty would stop it."""
