"""The tests of Pesaran and Timmermann for dependence between categorical series."""
