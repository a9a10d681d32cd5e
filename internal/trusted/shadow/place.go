package shadow

import (
	"encoding/binary"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
)

// A place is a row's tuple ID in the sidecar, in binary: a page, and a line on it.
const placeSize = 6

func splitPlace(place []byte) (page uint32, line int) {
	return binary.BigEndian.Uint32(place), int(binary.BigEndian.Uint16(place[4:]))
}

// places has those of some rows, in order. Rows that are loaded together mostly lie together.
type places []stretch

type stretch struct {
	page         uint32
	first, lines uint16
}

func (p *places) add(place []byte) {
	page, line := splitPlace(place)
	if n := len(*p); n > 0 {
		if last := &(*p)[n-1]; last.page == page && int(last.first+last.lines) == line {
			last.lines++
			return
		}
	}
	*p = append(*p, stretch{page, uint16(line), 1})
}

// array returns the places as a parameter.
func (p places) array() query.Param {
	var all [][]byte
	for _, s := range p {
		for line := s.first; line < s.first+s.lines; line++ {
			all = append(all, binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(make([]byte, 0, placeSize), s.page), line))
		}
	}
	array := sidecar.Array(pgtype.TIDOID, all)
	array.Type = pgtype.TIDArrayOID
	return array
}

// placeAt returns one of an array's places.
func placeAt(array query.Param, i int) []byte {
	const header, length = 20, 4
	return array.Value[header+i*(length+placeSize)+length:][:placeSize]
}
