from ag.cli import main

main()
