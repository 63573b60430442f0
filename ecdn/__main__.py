from ecdn.cli import main

main()
