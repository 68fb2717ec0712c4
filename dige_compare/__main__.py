from dige_compare.cli.main import program

if __name__ == "__main__":
    program()
