"""GA, GA-VNS and HDPSO with the user's own operators."""
