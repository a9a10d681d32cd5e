package load

import (
	"bufio"
	"compress/gzip"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// byteOrderMarks has UTF-32 first, since its mark starts with that of UTF-16.
var byteOrderMarks = []struct {
	mark     string
	encoding encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", utf16LE},
	{"\xfe\xff", utf16BE},
	{"\xef\xbb\xbf", unicode.UTF8},
}

var (
	utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	utf16BE = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
)

// decode returns a file's text as UTF-8. If it was converted, then bytes that
// had no meaning became U+FFFD. If not, they are still there.
func decode(raw io.Reader, name string) (text *bufio.Reader, converted bool, err error) {
	text = bufio.NewReader(raw)
	if startsWith(text, "\x1f\x8b") {
		unzipped, err := gzip.NewReader(text)
		if err != nil {
			return nil, false, fmt.Errorf("damaged gzip file: %w", err)
		}
		text = bufio.NewReader(unzipped)
	}
	if err := checkNotBinary(text); err != nil {
		return nil, false, err
	}
	e, err := chooseEncoding(text, name)
	if err != nil || e == unicode.UTF8 {
		return text, false, err
	}
	return bufio.NewReader(e.NewDecoder().Reader(text)), true, nil
}

func startsWith(r *bufio.Reader, prefix string) bool {
	start, _ := r.Peek(len(prefix)) // the next read meets any error again
	return string(start) == prefix
}

// chooseEncoding consumes any byte-order mark, which outranks the user's word.
func chooseEncoding(r *bufio.Reader, name string) (encoding.Encoding, error) {
	for _, bom := range byteOrderMarks {
		if startsWith(r, bom.mark) {
			_, err := r.Discard(len(bom.mark))
			return bom.encoding, err
		}
	}
	if name != "" {
		return namedEncoding(name)
	}
	// Without a mark, UTF-16 shows in the zero that goes with each ASCII character.
	start, _ := r.Peek(512)
	var zeros [2]int
	for i, b := range start {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case max(zeros[0], zeros[1]) <= len(start)/4:
		return unicode.UTF8, nil
	case zeros[0] > zeros[1]:
		return utf16BE, nil
	}
	return utf16LE, nil
}

// windowsNames are code pages that neither index knows by number.
var windowsNames = map[string]string{"cp932": "shift_jis", "cp949": "euc-kr", "cp950": "big5", "cp874": "windows-874"}

func namedEncoding(name string) (encoding.Encoding, error) {
	if known, ok := windowsNames[strings.ToLower(name)]; ok {
		name = known
	}
	if e, err := htmlindex.Get(name); err == nil {
		return e, nil
	}
	if e, _ := ianaindex.IANA.Encoding(name); e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("--encoding %q is unknown: try windows-1252, windows-1251, macintosh, shift_jis, gbk or utf-16le", name)
}

// checkText refuses what was not decoded, and what PostgreSQL cannot store.
func checkText(at spot, converted bool) error {
	switch {
	case strings.ContainsRune(at.text, 0):
		return fmt.Errorf("%v has a NUL character, which PostgreSQL cannot store: remove it, or name the file's --encoding", at)
	case converted && strings.ContainsRune(at.text, utf8.RuneError):
		return fmt.Errorf("%v has bytes that mean nothing in this encoding: name the right one with --encoding", at)
	case !utf8.ValidString(at.text):
		western, _ := charmap.Windows1252.NewDecoder().String(at.text)
		return fmt.Errorf("%v is not UTF-8: name the file's code page with --encoding (windows-1252 gives %.60q)", at, western)
	}
	return nil
}
