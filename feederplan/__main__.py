from feederplan.cli import main

main()
