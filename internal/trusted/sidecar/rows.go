package sidecar

import (
	"bufio"
	"context"
	"encoding/binary"
	"io"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
)

// Array returns the binary form of an array of a type.
func Array(element uint32, values [][]byte) query.Param {
	var array []byte
	for _, field := range []uint32{1, 1, element, uint32(len(values)), 1} { // dimensions, may have NULLs, type, length, first index
		array = binary.BigEndian.AppendUint32(array, field)
	}
	for _, value := range values {
		array = AppendValue(array, value)
	}
	return query.Param{Binary: true, Value: array}
}

// AppendValue adds a binary value after its length, which is −1 for NULL.
func AppendValue(dst, value []byte) []byte {
	if value == nil {
		return binary.BigEndian.AppendUint32(dst, 1<<32-1)
	}
	return append(binary.BigEndian.AppendUint32(dst, uint32(len(value))), value...)
}

// copyHeader starts COPY's binary format: a signature, no flags and no extension.
const copyHeader = "PGCOPY\n\xff\r\n\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00"

// CopyRows runs a binary COPY FROM STDIN, of the rows that each passes to put.
func (c *Conn) CopyRows(ctx context.Context, sql string, each func(put func(schema.Row) error) error) error {
	_, err := c.CopyIn(ctx, sql, func(_ *pgproto3.CopyInResponse, w io.Writer) error {
		out := bufio.NewWriterSize(w, 64<<10)
		_, _ = out.WriteString(copyHeader) // Flush repeats any error
		var tuple []byte
		err := each(func(row schema.Row) error {
			tuple = binary.BigEndian.AppendUint16(tuple[:0], uint16(len(row)))
			for _, value := range row {
				tuple = AppendValue(tuple, value)
			}
			_, err := out.Write(tuple)
			return err
		})
		if err != nil {
			return err
		}
		_, _ = out.WriteString("\xff\xff")
		return out.Flush()
	})
	return err
}
