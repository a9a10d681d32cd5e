package sqlerr

import (
	"errors"

	"github.com/jackc/pgx/v5/pgconn"
)

// Locate moves an error's position from the text that the sidecar ran to the client's.
func Locate(err error, position func(int32) int32) error {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok && e.Position > 0 {
		e.Position = position(e.Position)
	}
	return err
}

// Unlocate drops an error's position in a text that is not the client's.
func Unlocate(err error) error { return Locate(err, func(int32) int32 { return 0 }) }
