from fe_fish.cli import main

main()
