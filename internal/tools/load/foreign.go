package load

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

// Files that are not CSV are recognised by their first bytes, whatever their names.

// compressions has the marks of those that load does not undo, and the commands that do.
var compressions = []struct{ mark, name, command string }{
	{"\x1f\x8b", "gzip a second time", "gzip -dc"},
	{"\xfd7zXZ\x00", "xz", "xz -dc"},
	{"\x5d\x00\x00\x80\x00", "lzma", "xz -dc"},
	{"\x28\xb5\x2f\xfd", "zstd", "zstd -dc"},
	{"\x50\x2a\x4d\x18", "zstd", "zstd -dc"}, // a skippable frame, with which pzstd starts
	{"\x04\x22\x4d\x18", "lz4", "lz4 -dc"},
	{"LZIP\x01", "lzip", "lzip -dc"},
	{"\x1f\x9d", "compress", "gzip -dc"},
}

var bzip2Pattern = regexp.MustCompile(`^BZh[1-9](1AY&SY|\x17rE8P)`)

var containers = []struct {
	offset     int
	mark, name string
}{
	{0, "PK\x03\x04", "a workbook or a zip archive"},
	{0, "\xd0\xcf\x11\xe0", "a workbook"},
	{0, "7z\xbc\xaf\x27\x1c", "a 7z archive"},
	{0, "Rar!\x1a\x07", "a RAR archive"},
	{257, "ustar\x00", "a tar archive"},
	{257, "ustar  \x00", "a tar archive"},
	{0, "PAR1\x15", "a Parquet file"},
	{0, "ARROW1\x00", "an Arrow file"},
	{0, "SQLite format 3\x00", "an SQLite database"},
	{0, "%PDF-", "a PDF file"},
}

// checkNotBinary refuses other compressions than gzip, and files that hold a table in another form.
func checkNotBinary(r *bufio.Reader) error {
	start, _ := r.Peek(512) // the next read meets any error again
	compressed := func(name, command string) error {
		return fmt.Errorf("this is compressed with %s, and load undoes only gzip: run %s FILE | blindrank load - --table NAME", name, command)
	}
	if bzip2Pattern.Match(start) {
		return compressed("bzip2", "bzip2 -dc")
	}
	for _, c := range compressions {
		if bytes.HasPrefix(start, []byte(c.mark)) {
			return compressed(c.name, c.command)
		}
	}
	for _, c := range containers {
		if len(start) > c.offset && bytes.HasPrefix(start[c.offset:], []byte(c.mark)) {
			return fmt.Errorf("this is %s: save or extract it as CSV", c.name)
		}
	}
	return nil
}

var (
	objectPattern = regexp.MustCompile(`^[\s\[]*\{\s*"`)
	markupPattern = regexp.MustCompile(`(?i)^\s*<(\?xml|!doctype|html|table)[\s>]`)
)

// checkNotStructured refuses JSON, XML and HTML, which would otherwise be cut at their commas or lines.
func (f *file) checkNotStructured() error {
	return f.read(io.Discard, func(text *bufio.Reader, _ bool) error {
		start, err := text.Peek(text.Size())
		const advice = "convert it to CSV, or load its lines as text with --separator none --no-header"
		switch {
		case objectPattern.Match(start) || isJSON(start, err == nil):
			return errors.New("this is JSON, not CSV: " + advice)
		case markupPattern.Match(start):
			return errors.New("this is XML or HTML, not CSV: " + advice)
		}
		return nil
	})
}

// isJSON reports whether some text is arrays and objects, of which the last may be cut short.
func isJSON(text []byte, cut bool) bool {
	decoder := json.NewDecoder(bytes.NewReader(text))
	for count := 0; ; count++ {
		rest := bytes.TrimSpace(text[decoder.InputOffset():])
		if len(rest) == 0 {
			return count > 0
		}
		if !strings.ContainsRune("[{", rune(rest[0])) {
			return false
		}
		if err := decoder.Decode(new(json.RawMessage)); err != nil {
			return cut && errors.Is(err, io.ErrUnexpectedEOF)
		}
	}
}
