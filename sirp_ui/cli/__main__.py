from sirp_ui.cli import main

main()
