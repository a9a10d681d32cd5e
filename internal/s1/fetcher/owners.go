package fetcher

import (
	"sync"
	"sync/atomic"

	"blindrank/internal/protocol/token"
)

// owners tracks the owners whose items are open.
type owners struct {
	mutex sync.Mutex
	open  map[token.ID]*owner
}

type owner struct {
	users   atomic.Int32
	reading chan struct{} // holds a value while one of them reads unknown parts
}

// enter counts one more user of an owner, until leave is called.
func (o *owners) enter(id token.ID) (entered *owner, leave func()) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if o.open == nil {
		o.open = map[token.ID]*owner{}
	}
	if o.open[id] == nil {
		o.open[id] = &owner{reading: make(chan struct{}, 1)}
	}
	entered = o.open[id]
	entered.users.Add(1)
	return entered, func() {
		o.mutex.Lock()
		defer o.mutex.Unlock()
		if entered.users.Add(-1) == 0 {
			delete(o.open, id)
		}
	}
}
