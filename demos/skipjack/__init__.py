"""Indian Ocean skipjack, from the IOTC's model of one area to a map."""
