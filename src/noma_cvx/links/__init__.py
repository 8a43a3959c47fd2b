"""The kinds of link: how what is sent becomes each receiver's level of each codeword."""
