package daemon

import (
	"errors"

	"github.com/docker/go-units"
	"github.com/spf13/cobra"
)

// SizeVar adds a flag for a positive number of bytes, whose default is the value that it has.
func SizeVar(command *cobra.Command, value *int64, name, usage string) {
	command.Flags().Var((*size)(value), name, usage)
}

type size int64

func (s *size) String() string { return units.BytesSize(float64(*s)) }
func (s *size) Type() string   { return "size" }

func (s *size) Set(text string) error {
	n, err := units.RAMInBytes(text)
	if err != nil || n < 1 || n > units.PiB {
		return errors.New("want a size of a byte or more, such as 512MB or 4GB")
	}
	*s = size(n)
	return nil
}
