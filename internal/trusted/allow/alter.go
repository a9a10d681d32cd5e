package allow

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
)

// alterations has the forms of ALTER TABLE that are allowed, and whether each
// needs the rows. On an empty shadow those would succeed blindly.
var alterations = map[pg.AlterTableType]bool{
	pg.AlterTableType_AT_AddColumn: true, pg.AlterTableType_AT_DropColumn: true, pg.AlterTableType_AT_AlterColumnType: true,
	pg.AlterTableType_AT_SetNotNull: true, pg.AlterTableType_AT_AddConstraint: true, pg.AlterTableType_AT_ValidateConstraint: true,
	pg.AlterTableType_AT_SetExpression: true,

	pg.AlterTableType_AT_ColumnDefault: false, pg.AlterTableType_AT_DropNotNull: false, pg.AlterTableType_AT_DropExpression: false,
	pg.AlterTableType_AT_DropConstraint: false, pg.AlterTableType_AT_AlterConstraint: false, pg.AlterTableType_AT_ChangeOwner: false,
	pg.AlterTableType_AT_AddIdentity: false, pg.AlterTableType_AT_SetIdentity: false, pg.AlterTableType_AT_DropIdentity: false,
	pg.AlterTableType_AT_SetStatistics: false, pg.AlterTableType_AT_SetStorage: false, pg.AlterTableType_AT_SetCompression: false,
	pg.AlterTableType_AT_SetRelOptions: false, pg.AlterTableType_AT_ResetRelOptions: false, pg.AlterTableType_AT_ReplicaIdentity: false,
	pg.AlterTableType_AT_ClusterOn: false, pg.AlterTableType_AT_DropCluster: false, pg.AlterTableType_AT_DisableRowSecurity: false,
	pg.AlterTableType_AT_SetOptions: false, pg.AlterTableType_AT_ResetOptions: false,
	pg.AlterTableType_AT_SetLogged: false, pg.AlterTableType_AT_SetUnLogged: false,
	// ENABLE ALWAYS and ENABLE REPLICA would fire a trigger as stored rows are loaded.
	pg.AlterTableType_AT_EnableTrig: false, pg.AlterTableType_AT_EnableTrigUser: false, pg.AlterTableType_AT_EnableTrigAll: false,
	pg.AlterTableType_AT_DisableTrig: false, pg.AlterTableType_AT_DisableTrigUser: false, pg.AlterTableType_AT_DisableTrigAll: false,
}

// NeedsRows reports whether a form of ALTER TABLE must see the table's rows.
func NeedsRows(kind pg.AlterTableType) bool { return alterations[kind] }

// isViewOption reports whether an option is one that only views have. The proxy would not honour it.
func isViewOption(option *pg.Node) bool {
	return slices.Contains([]string{"security_barrier", "security_invoker", "check_option"}, option.GetDefElem().GetDefname())
}

func checkAlterations(s *query.Statement, alter *pg.AlterTableStmt) error {
	for _, command := range alter.Cmds {
		kind := command.GetAlterTableCmd().GetSubtype()
		_, known := alterations[kind]
		setsViewOptions := kind == pg.AlterTableType_AT_SetRelOptions && slices.ContainsFunc(command.GetAlterTableCmd().Def.GetList().GetItems(), isViewOption)
		if !known || setsViewOptions || alter.Objtype == pg.ObjectType_OBJECT_TYPE {
			return refuse(commandName(s) + " with " + strings.TrimPrefix(kind.String(), "AT_"))
		}
	}
	return nil
}
