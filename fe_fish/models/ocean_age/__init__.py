"""The SEAPODYM model of Senina, Sibert and Lehodey (2008). Equation numbers are those of that paper."""
