CREATE TYPE public.projects_status_enum AS ENUM (
    'O',
    'C'
);
CREATE TABLE public.haiku_tags (
    "haikuId" integer NOT NULL,
    "tagId" integer NOT NULL
);
CREATE TABLE public.haikus (
    id integer NOT NULL,
    body character varying(255) NOT NULL,
    "createdAt" timestamp without time zone DEFAULT now() NOT NULL,
    "userId" integer NOT NULL
);
CREATE SEQUENCE public.haikus_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.haikus_id_seq OWNED BY public.haikus.id;
CREATE TABLE public.likes (
    "haikuId" integer NOT NULL,
    "userId" integer NOT NULL,
    "createdAt" timestamp without time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.login_attempts (
    id character varying(36) NOT NULL,
    address character varying(64) NOT NULL,
    username character varying(50) NOT NULL,
    "expiresAt" timestamp without time zone NOT NULL
);
CREATE TABLE public.materials (
    id integer NOT NULL,
    name character varying(100) NOT NULL,
    units integer NOT NULL,
    "projectId" integer NOT NULL
);
CREATE SEQUENCE public.materials_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.materials_id_seq OWNED BY public.materials.id;
CREATE TABLE public.migrations (
    id integer NOT NULL,
    "timestamp" bigint NOT NULL,
    name character varying NOT NULL
);
CREATE SEQUENCE public.migrations_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.migrations_id_seq OWNED BY public.migrations.id;
CREATE TABLE public.project_participants (
    "projectId" integer NOT NULL,
    "userId" integer NOT NULL
);
CREATE TABLE public.projects (
    id integer NOT NULL,
    name character varying(8) NOT NULL,
    status public.projects_status_enum DEFAULT 'O'::public.projects_status_enum NOT NULL,
    description character varying(3000) DEFAULT ''::character varying NOT NULL,
    budget numeric(12,2),
    "createdAt" timestamp without time zone DEFAULT now() NOT NULL,
    "updatedAt" timestamp without time zone DEFAULT now() NOT NULL,
    "ownerId" integer NOT NULL
);
CREATE SEQUENCE public.projects_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.projects_id_seq OWNED BY public.projects.id;
CREATE TABLE public.surf_group_surfers (
    "groupUuid" uuid NOT NULL,
    "surferUuid" uuid NOT NULL
);
CREATE TABLE public.surf_groups (
    uuid uuid DEFAULT gen_random_uuid() NOT NULL,
    date date NOT NULL,
    "startingTime" time without time zone NOT NULL,
    "endingTime" time without time zone NOT NULL,
    notes character varying(1000) DEFAULT ''::character varying NOT NULL,
    "instructorUuid" uuid NOT NULL
);
CREATE TABLE public.surf_instructors (
    uuid uuid DEFAULT gen_random_uuid() NOT NULL,
    name character varying(100) NOT NULL,
    active boolean DEFAULT true NOT NULL
);
CREATE TABLE public.surfers (
    uuid uuid DEFAULT gen_random_uuid() NOT NULL,
    name character varying(100) NOT NULL
);
CREATE TABLE public.tags (
    id integer NOT NULL,
    name character varying(50) NOT NULL
);
CREATE SEQUENCE public.tags_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.tags_id_seq OWNED BY public.tags.id;
CREATE TABLE public.tokens (
    hash character varying(64) NOT NULL,
    "expiresAt" timestamp without time zone NOT NULL,
    "userId" integer NOT NULL
);
CREATE TABLE public.users (
    id integer NOT NULL,
    username character varying(50) NOT NULL,
    email character varying(254) NOT NULL,
    "firstName" character varying(100) DEFAULT ''::character varying NOT NULL,
    "lastName" character varying(100) DEFAULT ''::character varying NOT NULL,
    "isStaff" boolean DEFAULT false NOT NULL,
    avatar character varying(100),
    "passwordHash" character varying(200) NOT NULL
);
CREATE SEQUENCE public.users_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.users_id_seq OWNED BY public.users.id;
ALTER TABLE ONLY public.haikus ALTER COLUMN id SET DEFAULT nextval('public.haikus_id_seq'::regclass);
ALTER TABLE ONLY public.materials ALTER COLUMN id SET DEFAULT nextval('public.materials_id_seq'::regclass);
ALTER TABLE ONLY public.migrations ALTER COLUMN id SET DEFAULT nextval('public.migrations_id_seq'::regclass);
ALTER TABLE ONLY public.projects ALTER COLUMN id SET DEFAULT nextval('public.projects_id_seq'::regclass);
ALTER TABLE ONLY public.tags ALTER COLUMN id SET DEFAULT nextval('public.tags_id_seq'::regclass);
ALTER TABLE ONLY public.users ALTER COLUMN id SET DEFAULT nextval('public.users_id_seq'::regclass);
INSERT INTO public.haiku_tags VALUES (1, 1);
INSERT INTO public.haiku_tags VALUES (1, 2);
INSERT INTO public.haiku_tags VALUES (2, 3);
INSERT INTO public.haikus VALUES (1, 'Salt dries on the rail
the last set rolls in unseen
we are all at lunch', '2026-12-20 07:33:11.925384', 1);
INSERT INTO public.haikus VALUES (2, 'One query, then two
then a thousand in the log
first frost on the fan', '2026-12-20 07:33:11.925384', 2);
INSERT INTO public.likes VALUES (1, 2, '2026-12-20 07:33:11.925384');
INSERT INTO public.materials VALUES (1, 'Planks', 40, 1);
INSERT INTO public.materials VALUES (2, 'Screws', 500, 1);
INSERT INTO public.migrations VALUES (1, 1797724800000, 'CreateTables1797724800000');
INSERT INTO public.project_participants VALUES (1, 1);
INSERT INTO public.project_participants VALUES (1, 2);
INSERT INTO public.projects VALUES (1, 'shed', 'O', 'A shed for the boards.', 1200.50, '2026-12-20 07:33:11.925384', '2026-12-20 07:33:11.925384', 1);
INSERT INTO public.surf_group_surfers VALUES ('22deb339-6488-41ee-a664-230a2bcc5f43', '5d1cb778-8ecf-48ab-b423-ba098a180957');
INSERT INTO public.surf_group_surfers VALUES ('22deb339-6488-41ee-a664-230a2bcc5f43', 'f67dac33-6344-4668-94f5-b263d665106e');
INSERT INTO public.surf_groups VALUES ('22deb339-6488-41ee-a664-230a2bcc5f43', '2027-03-01', '09:30:00', '11:00:00', 'Bring the spare boards.', '96941ae7-054f-4e33-9bff-b55529a4fedd');
INSERT INTO public.surf_instructors VALUES ('96941ae7-054f-4e33-9bff-b55529a4fedd', 'Morning instructor', true);
INSERT INTO public.surf_instructors VALUES ('9be5aa99-2a65-43a2-bd22-f656eca15cf9', 'Retired instructor', false);
INSERT INTO public.surfers VALUES ('5d1cb778-8ecf-48ab-b423-ba098a180957', 'Beginner');
INSERT INTO public.surfers VALUES ('f67dac33-6344-4668-94f5-b263d665106e', 'Regular');
INSERT INTO public.tags VALUES (1, 'sea');
INSERT INTO public.tags VALUES (2, 'summer');
INSERT INTO public.tags VALUES (3, 'code');
INSERT INTO public.users VALUES (1, 'alice', 'alice@example.com', '', '', false, NULL, 'scrypt$32768$8$3$wtjwFOHmP2K7fAa2dqPkbA$DkY717Tsru0nA5q71SyRUp3FzojOElIxsgXmDAam8W4');
INSERT INTO public.users VALUES (2, 'bob', 'bob@example.com', '', '', false, NULL, 'scrypt$32768$8$3$57M3oxZNTjHarNwLDORHgQ$gnerfYBVkLKKKU0l8gVWZTAYBbQkfBRy_Ge5flVWmAc');
INSERT INTO public.users VALUES (3, 'admin', 'admin@example.com', '', '', true, NULL, 'scrypt$32768$8$3$AsaElUPR-IrG64EGTv27XA$dsHX33YTYLR7GtJPyZPuj7zXfaTA2KdgY0RX5ziKOhg');
SELECT pg_catalog.setval('public.haikus_id_seq', 2, true);
SELECT pg_catalog.setval('public.materials_id_seq', 2, true);
SELECT pg_catalog.setval('public.migrations_id_seq', 1, true);
SELECT pg_catalog.setval('public.projects_id_seq', 1, true);
SELECT pg_catalog.setval('public.tags_id_seq', 3, true);
SELECT pg_catalog.setval('public.users_id_seq', 3, true);
ALTER TABLE ONLY public.login_attempts
    ADD CONSTRAINT "PK_070e613c8f768b1a70742705c5b" PRIMARY KEY (id);
ALTER TABLE ONLY public.surfers
    ADD CONSTRAINT "PK_099485a618d82fc41e161785d36" PRIMARY KEY (uuid);
ALTER TABLE ONLY public.haiku_tags
    ADD CONSTRAINT "PK_23d6ac103d3d1a9383e2556da73" PRIMARY KEY ("haikuId", "tagId");
ALTER TABLE ONLY public.materials
    ADD CONSTRAINT "PK_2fd1a93ecb222a28bef28663fa0" PRIMARY KEY (id);
ALTER TABLE ONLY public.tokens
    ADD CONSTRAINT "PK_4b52f52d067ed65de68ca7eff31" PRIMARY KEY (hash);
ALTER TABLE ONLY public.surf_instructors
    ADD CONSTRAINT "PK_548187318be1ef1825a2ba8224c" PRIMARY KEY (uuid);
ALTER TABLE ONLY public.projects
    ADD CONSTRAINT "PK_6271df0a7aed1d6c0691ce6ac50" PRIMARY KEY (id);
ALTER TABLE ONLY public.migrations
    ADD CONSTRAINT "PK_8c82d7f526340ab734260ea46be" PRIMARY KEY (id);
ALTER TABLE ONLY public.users
    ADD CONSTRAINT "PK_a3ffb1c0c8416b9fc6f907b7433" PRIMARY KEY (id);
ALTER TABLE ONLY public.haikus
    ADD CONSTRAINT "PK_b200afe15e163260d45a67a92b0" PRIMARY KEY (id);
ALTER TABLE ONLY public.likes
    ADD CONSTRAINT "PK_c0ed1d41633db068feb7dda0765" PRIMARY KEY ("haikuId", "userId");
ALTER TABLE ONLY public.project_participants
    ADD CONSTRAINT "PK_cba8de6d563baedc74f66fac043" PRIMARY KEY ("projectId", "userId");
ALTER TABLE ONLY public.tags
    ADD CONSTRAINT "PK_e7dc17249a1148a1970748eda99" PRIMARY KEY (id);
ALTER TABLE ONLY public.surf_groups
    ADD CONSTRAINT "PK_e8191d6c01aaef32b63b10f869e" PRIMARY KEY (uuid);
ALTER TABLE ONLY public.surf_group_surfers
    ADD CONSTRAINT "PK_eb83ff2c4fdc4a772fdf631de4c" PRIMARY KEY ("groupUuid", "surferUuid");
CREATE INDEX "IDX_1a6922d74c3fc10e19aba2c641" ON public.surf_group_surfers USING btree ("surferUuid");
CREATE INDEX "IDX_20a916a529bc10f00070cf77c9" ON public.haiku_tags USING btree ("tagId");
CREATE INDEX "IDX_22bf6bd8c5fb9e6c149f074641" ON public.project_participants USING btree ("userId");
CREATE INDEX "IDX_57ad388baf38e3ce15093521d7" ON public.project_participants USING btree ("projectId");
CREATE INDEX "IDX_c21cda21f1ad9aa42501a0cad9" ON public.surf_group_surfers USING btree ("groupUuid");
CREATE INDEX "IDX_f717844e658646e44da39725ee" ON public.haiku_tags USING btree ("haikuId");
CREATE INDEX haikus_user ON public.haikus USING btree ("userId");
CREATE INDEX likes_user ON public.likes USING btree ("userId");
CREATE INDEX login_attempts_address ON public.login_attempts USING btree (address);
CREATE UNIQUE INDEX materials_project_name ON public.materials USING btree ("projectId", name);
CREATE UNIQUE INDEX projects_name ON public.projects USING btree (name);
CREATE INDEX projects_owner ON public.projects USING btree ("ownerId");
CREATE INDEX surf_groups_instructor ON public.surf_groups USING btree ("instructorUuid");
CREATE UNIQUE INDEX tags_name ON public.tags USING btree (name);
CREATE INDEX tokens_user ON public.tokens USING btree ("userId");
CREATE UNIQUE INDEX users_username ON public.users USING btree (username);
ALTER TABLE ONLY public.surf_group_surfers
    ADD CONSTRAINT "FK_1a6922d74c3fc10e19aba2c6415" FOREIGN KEY ("surferUuid") REFERENCES public.surfers(uuid) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE ONLY public.haiku_tags
    ADD CONSTRAINT "FK_20a916a529bc10f00070cf77c96" FOREIGN KEY ("tagId") REFERENCES public.tags(id) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE ONLY public.project_participants
    ADD CONSTRAINT "FK_22bf6bd8c5fb9e6c149f074641b" FOREIGN KEY ("userId") REFERENCES public.users(id) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE ONLY public.project_participants
    ADD CONSTRAINT "FK_57ad388baf38e3ce15093521d78" FOREIGN KEY ("projectId") REFERENCES public.projects(id) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE ONLY public.surf_group_surfers
    ADD CONSTRAINT "FK_c21cda21f1ad9aa42501a0cad91" FOREIGN KEY ("groupUuid") REFERENCES public.surf_groups(uuid) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE ONLY public.haiku_tags
    ADD CONSTRAINT "FK_f717844e658646e44da39725ee9" FOREIGN KEY ("haikuId") REFERENCES public.haikus(id) ON UPDATE CASCADE ON DELETE CASCADE;
ALTER TABLE ONLY public.haikus
    ADD CONSTRAINT haikus_user_fk FOREIGN KEY ("userId") REFERENCES public.users(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.likes
    ADD CONSTRAINT likes_haiku_fk FOREIGN KEY ("haikuId") REFERENCES public.haikus(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.likes
    ADD CONSTRAINT likes_user_fk FOREIGN KEY ("userId") REFERENCES public.users(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.materials
    ADD CONSTRAINT materials_project_fk FOREIGN KEY ("projectId") REFERENCES public.projects(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.projects
    ADD CONSTRAINT projects_owner_fk FOREIGN KEY ("ownerId") REFERENCES public.users(id);
ALTER TABLE ONLY public.surf_groups
    ADD CONSTRAINT surf_groups_instructor_fk FOREIGN KEY ("instructorUuid") REFERENCES public.surf_instructors(uuid);
ALTER TABLE ONLY public.tokens
    ADD CONSTRAINT tokens_user_fk FOREIGN KEY ("userId") REFERENCES public.users(id) ON DELETE CASCADE;
