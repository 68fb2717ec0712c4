"""The works that a methods paragraph may cite: who and when, and where."""

REFERENCES = {
    "ballman": ("Ballman et al. 2004", "Bioinformatics 20:2778-2786"),
    "bh": ("Benjamini and Hochberg 1995", "J R Stat Soc B 57:289-300"),
    "bolstad": ("Bolstad et al. 2003", "Bioinformatics 19:185-193"),
    "brunner": (
        "Brunner, Domhof and Langer 2002",
        "Nonparametric Analysis of Longitudinal Data in Factorial Experiments. Wiley",
    ),
    "by": ("Benjamini and Yekutieli 2001", "Ann Stat 29:1165-1188"),
    "efron": ("Efron et al. 2001", "J Am Stat Assoc 96:1151-1160"),
    "huber": ("Huber et al. 2002", "Bioinformatics 18:S96-S104"),
    "jung": ("Jung et al. 2009", "J Proteomics Bioinform 2:78-87"),
    "law": ("Law et al. 2014", "Genome Biol 15:R29"),
    "mccarthy": ("McCarthy and Smyth 2009", "Bioinformatics 25:765-771"),
    "meleth": ("Meleth, Deshane and Kim 2005", "BMC Biotechnol 5:7"),
    "opgen-rhein": ("Opgen-Rhein and Strimmer 2007", "Stat Appl Genet Mol Biol 6:9"),
    "phipson": ("Phipson et al. 2016", "Ann Appl Stat 10:946-963"),
    "pounds": ("Pounds and Cheng 2006", "Bioinformatics 22:1979-1987"),
    "ritchie": ("Ritchie et al. 2006", "BMC Bioinformatics 7:261"),
    "smyth": ("Smyth 2004", "Stat Appl Genet Mol Biol 3:3"),
    "storey": ("Storey, Taylor and Siegmund 2004", "J R Stat Soc B 66:187-205"),
    "strimmer": ("Strimmer 2008", "BMC Bioinformatics 9:303"),
    "troyanskaya": ("Troyanskaya et al. 2001", "Bioinformatics 17:520-525"),
    "tusher": ("Tusher, Tibshirani and Chu 2001", "PNAS 98:5116-5121"),
}
