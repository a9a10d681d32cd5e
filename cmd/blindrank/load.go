package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"blindrank/internal/tools/load"
)

func loadCommand() *cobra.Command {
	var options load.Options
	var url, dir string
	var dryRun, appending bool
	command := &cobra.Command{
		Use:   "load FILE",
		Short: "Create an encrypted table from a CSV file, or append to one",
		Long:  "Create an encrypted table from a CSV file, or append to one.\n\nThe FILE - is standard input, and needs --table.",
		Args:  cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			if (url == "" || command.Flags().Changed("dir")) && (!dryRun || appending) {
				var err error
				if url, err = stackURL(dir); err != nil {
					return fmt.Errorf("%w or --url", err)
				}
			}
			if info, err := os.Stderr.Stat(); err == nil && info.Mode()&os.ModeCharDevice != 0 {
				options.Progress = os.Stderr
			}
			if appending {
				options.AppendAt = url
			}
			options.Stdin = command.InOrStdin()
			table, err := load.Survey(command.Context(), args[0], options)
			if err != nil {
				return err
			}
			defer table.Close()
			fmt.Println(table.Summary())
			for _, note := range table.Notes {
				fmt.Fprintln(os.Stderr, "Note:", note)
			}
			if dryRun {
				return nil
			}
			if err := table.Store(command.Context(), url); err != nil {
				return err
			}
			fmt.Println("COPY", table.Rows)
			return nil
		},
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.StringVar(&dir, "dir", defaultDir, "`directory` of a running stack")
	flags.StringVar(&url, "url", "", "the proxy's `URL`, instead of --dir")
	flags.StringVar(&options.Table, "table", "", "the table's exact `name` (default: from the file's)")
	flags.StringVar(&options.Schema, "schema", "", "`name` of the table's schema")
	flags.BoolVar(&appending, "append", false, "add the rows to an existing table, and read them by its columns")
	flags.BoolVar(&dryRun, "dry-run", false, "check the file and print the SQL, without changing anything")
	flags.StringVar(&options.Encoding, "encoding", "", "`name` of the file's code page, such as windows-1252")
	flags.StringVar(&options.Separator, "separator", "", "comma, semicolon, tab, pipe, none or a `character`")
	flags.IntVar(&options.Header, "header", 0, "the `line` that names the columns")
	flags.BoolVar(&options.NoHeader, "no-header", false, "every line is data")
	flags.IntSliceVar(&options.Skip, "skip", nil, "`lines` to leave out, such as 2,40")
	flags.BoolVar(&options.AllRows, "all-rows", false, "load short rows, and those that look like units or totals")
	flags.BoolVar(&options.KeepNames, "keep-names", false, "keep the case, spaces and punctuation of the columns' names")
	flags.StringVar(&options.Decimal, "decimal", "", "the decimal `mark`: point or comma")
	flags.StringVar(&options.Dates, "dates", "", "the `order` in 01/02/2024: dmy or mdy")
	flags.StringVar(&options.TimeZone, "time-zone", "", "the `zone` of times that name none, such as Europe/Paris")
	flags.StringArrayVar(&options.Null, "null", nil, "`text` that means NULL in any column; repeatable")
	flags.StringArrayVar(&options.Types, "type", nil, "`column=type`, such as zip=text; repeatable")
	command.MarkFlagsMutuallyExclusive("dir", "url")
	command.MarkFlagsMutuallyExclusive("header", "no-header")
	return command
}
