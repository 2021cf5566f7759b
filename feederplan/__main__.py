from feederplan.cli.main import main

main()
