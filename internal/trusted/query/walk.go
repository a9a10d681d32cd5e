package query

import (
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

var nodeKinds = (*pg.Node)(nil).ProtoReflect().Descriptor().Oneofs().Get(0)

// Walk visits a parse tree from the top, skipping what is below a node for
// which visit returns false. It goes by reflection, so it misses no field.
func Walk(m proto.Message, visit func(proto.Message) bool) {
	tree := m.ProtoReflect()
	if !tree.IsValid() {
		return
	}
	if _, wrapper := m.(*pg.Node); wrapper {
		if field := tree.WhichOneof(nodeKinds); field != nil {
			Walk(tree.Get(field).Message().Interface(), visit)
		}
	} else if visit(m) {
		Children(m, func(child proto.Message) { Walk(child, visit) })
	}
}

// Children visits the nodes directly below m.
func Children(m proto.Message, visit func(proto.Message)) {
	m.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		switch {
		case field.Message() == nil:
		case field.IsList():
			for i := range value.List().Len() {
				visit(value.List().Get(i).Message().Interface())
			}
		default:
			visit(value.Message().Interface())
		}
		return true
	})
}
