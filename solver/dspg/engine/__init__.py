"""The iterations, and the certificate in which all of them end."""
